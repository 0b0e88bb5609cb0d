"""From a map at its limit to one at the input's size, through the Reconstruct card."""

import mrcfile
import numpy as np


def test_one_button_extends_the_map_round_by_round(user, coarse_result, answer_dialogs, tmp_path):
    user.open(coarse_result)
    card, captions = user.pipeline.cards["Reconstruct"], []
    assert "at Nyquist of the binned particles" in card.caption.text()
    assert not user.pipeline.verdict.suggestion.isVisible()

    def watch():
        captions.append(card.caption.text())

    user.session.changed.connect(watch)
    user.click(card.full_size)
    user.session.changed.disconnect(watch)
    run = user.session.run
    rounds = {text.count("Å") for text in captions if text.startswith("Rounds so far")}
    assert rounds == set(range(1, run.extension.round_count + 1))
    assert "B-factor" in card.caption.text() and not card.full_size.isVisible()
    assert np.array_equal(user.layer("map").data, run.reconstruction.sharpened)
    assert user.layer("projections").data[3].shape == (1, 24, 24)
    assert "brighter is finer" in user.panel("Plots").figures["directions"].note.text()

    user.panel("Pipeline")
    user.type(card.form.controls["b_factor"].native, "-30")
    user.click(card.run)
    assert (
        user.session.run.extension is run.extension and "-30 Å² (as you set)" in card.caption.text()
    )
    answer_dialogs(tmp_path / "map.mrc")
    user.click(card.export_map)
    assert mrcfile.read(tmp_path / "map.mrc").shape == (48,) * 3 and not user.errors
