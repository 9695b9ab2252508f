"""Every layer of the lab may use these modules. They import nothing from those layers."""
