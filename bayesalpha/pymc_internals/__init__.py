"""Every use of something that PyMC or PyTensor does not promise to keep.

`tests/test_pymc_internals.py` checks each assumption, and that no other folder makes one.
"""
