"""The torch twin of each `movable` function: the same name, arguments and result.

Only float32 and complex64 reach the device, and no shape depends on a tensor's values.
"""
