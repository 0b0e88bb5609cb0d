"""A mixture in napari: from the suggestion to each class's sphere, map and export."""

import numpy as np
import starfile

from napari_graphwire.ui.panels.edges_panel import COLUMNS


def test_one_button_sorts_and_one_click_shows_a_class(
    user, mixture_result, answer_dialogs, tmp_path
):
    user.open(mixture_result)
    classes = user.header.class_number
    finding = user.panel("Verdict").rows["mixture"]
    assert not classes.isVisible() and "mixture" in finding.text.text()
    user.click(finding.remedy)
    run = user.session.run
    number = run.orientation.class_number
    assert run.class_count == 3 and "mixture" not in user.panel("Verdict").rows
    assert classes.isVisible() and classes.count() == 3

    first = len(user.layer("surface").data[0])
    user.choose(classes, "Class 2")
    assert len(user.layer("surface").data[0]) != first
    assert np.array_equal(np.squeeze(user.layer("map").data), run.of_class(2).reconstruction.volume)
    user.show("sphere")
    on_sphere = user.layer("directions").features["particle"]
    assert np.array_equal(on_sphere, np.flatnonzero(number == 2))

    review = user.open_tab("Edges")
    graph, model = user.state.graph.placed.graph, review.table.edges
    across = (number[graph.source] == 2) & (number[graph.target] == 3)
    line = int(np.flatnonzero(across[model.rows])[0])
    assert model.index(line, COLUMNS.index("angle")).data() == "class 3"
    review.table.scrollTo(model.index(line, 0))
    user.click(review.table.viewport(), review.table.visualRect(model.index(line, 0)).center())
    stranger = graph.target[model.rows[line]]
    assert f"{stranger} is off this sphere (class 3)" in user.panel("Inspector").facts.text()

    answer_dialogs(tmp_path / "class.star")
    user.export("trusted")
    written = starfile.read(tmp_path / "class.star")["particles"]
    assert set(written["rlnClassNumber"]) == {2}
    assert len(written) == np.sum((number == 2) & (run.orientation.trust >= 0.5))

    own = np.bincount(run.classes_2d.number[number == 3]).argmax()
    user.state.selection.select_classes([own])
    user.wait()
    assert classes.value == 3 and not user.errors
