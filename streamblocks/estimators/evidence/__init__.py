"""What `gridless`, `sbl` and `auto` share: models of the channel compete to explain each burst."""
