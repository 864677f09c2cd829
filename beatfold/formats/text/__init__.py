"""Tables as people save them: delimited text, workbooks, and the exports of LabChart and OpenSignals."""
