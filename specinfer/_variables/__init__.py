"""The variables of each dataset. `specinfer.schema` is their public face."""
