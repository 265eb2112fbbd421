"""Block-sparse tensors with (N↑, N↓) charges."""
