"""From a map at its limit to one at the input's size, beside the map."""

import mrcfile
import numpy as np
from qtpy.QtCore import QPoint

from napari_graphwire.review.captions import step_caption


def test_one_button_extends_the_map_round_by_round(user, coarse_result, answer_dialogs, tmp_path):
    user.open(coarse_result)
    card, captions = user.panel("Surface"), []
    assert "at Nyquist of the binned particles" in card.caption.text()
    assert not user.panel("Verdict").suggestion.isVisible()
    user.click(user.header.verdict)

    def watch():
        captions.append(step_caption(user.session.run, "reconstruct"))

    user.session.produced.connect(watch)
    user.click(card.full_size)
    user.session.produced.disconnect(watch)
    run = user.session.run
    rounds = {text.count("Å") for text in captions if text.startswith("Rounds so far")}
    assert rounds == set(range(1, run.extension.round_count + 1))
    assert "B-factor" in card.caption.text() and not card.full_size.isVisible()
    assert np.array_equal(user.layer("map").data, run.reconstruction.sharpened)
    assert user.layer("projections").data[3].shape == (1, 24, 24)
    assert card.sharpened.isChecked()
    user.click(card.sharpened, QPoint(8, card.sharpened.height() // 2))
    assert np.array_equal(user.layer("map").data, run.reconstruction.volume)
    assert "brighter is finer" in user.panel("Plots").figures["directions"].note.text()

    card = user.card("Reconstruct")
    user.type(card.form.controls["b_factor"].native, "-30")
    user.click(card.run)
    assert user.session.run.extension is run.extension
    assert "-30 Å² (as you set)" in user.panel("Surface").caption.text()
    answer_dialogs(tmp_path / "map.mrc")
    user.export("map")
    assert mrcfile.read(tmp_path / "map.mrc").shape == (48,) * 3 and not user.errors
