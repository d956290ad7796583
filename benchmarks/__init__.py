"""Our speed beside the peers. See docs/performance.md."""
