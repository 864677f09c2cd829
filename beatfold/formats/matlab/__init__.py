"""MATLAB's `.mat` files: LabChart's export, and any other with its signals in variables."""
