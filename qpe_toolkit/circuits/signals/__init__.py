"""Static circuits that measure the time signal ⟨ψ|U^k|ψ⟩, with a control on U or without."""
