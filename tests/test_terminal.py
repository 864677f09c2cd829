from beatfold.terminal import columns, markdown


def test_columns_line_up_and_a_name_cannot_forge_a_row():
    assert columns([("Name", "Count"), ("a\nb\x1b", 12)]) == "Name      Count\na\\nb\\x1b  12"
    assert columns([]) == ""


def test_a_bar_in_a_cell_does_not_split_it():
    assert markdown(("A", "B"), [("x|y", 1)]) == "| A    | B   |\n| ---- | --- |\n| x\\|y | 1   |"
