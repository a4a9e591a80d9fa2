"""The files and objects of stock assessment packages."""
