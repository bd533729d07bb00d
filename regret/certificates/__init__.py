"""Write the proofs that `regret.checker` verifies. Nothing here has to be trusted."""
