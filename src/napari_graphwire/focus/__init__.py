"""Classes under a mask, at the poses of the whole molecule."""
