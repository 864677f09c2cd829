"""Blood pressure in an artery or a ventricle."""
