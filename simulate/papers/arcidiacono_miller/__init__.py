"""The bus engine study of Arcidiacono and Miller (2011)."""
