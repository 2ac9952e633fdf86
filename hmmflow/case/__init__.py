"""What the user asked for: typed, validated settings that know how to build their numerics."""
