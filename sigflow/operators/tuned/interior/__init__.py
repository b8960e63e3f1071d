"""Interior-point steps on the homogeneous self-dual embedding, for any mix of cones."""
