"""The engines that compute reliability."""
