"""The live page of `--monitor PORT`. Nothing here is public: the page and its server change together."""
