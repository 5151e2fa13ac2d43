"""Every use of something that PyMC or PyTensor does not promise to keep."""
