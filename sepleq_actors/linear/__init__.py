"""The paper's problem: (Σ Aᵢ) x = Σ bᵢ, its laws, its true solution and its judge."""
