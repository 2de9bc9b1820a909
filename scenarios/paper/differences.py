"""Why a row does not agree. These are written after the full run, and change no verdict."""

READING, APPROXIMATION = "Our reading", "The paper's approximation"
UNSETTLED = "Not settled without the paper's figure"

WHY: dict[str, tuple[str, str]] = {
    "The peak spreads as σ² = 2Dt": (
        APPROXIMATION,
        "A flock is not born as a point: at L = 5000, σ² − 2Dt stays between 80 and 125 from "
        "t = 200 to 3000, so the rate of spreading is right.",
    ),
    "That band is stationary": (
        APPROXIMATION,
        "At t = 3000 a rest of the peak still stands at the band's rear, and by 5000 it has gone, "
        "as the figure shows.",
    ),
    "The tail of P(τ) is exponential": (
        APPROXIMATION,
        "The paper says that it is so approximately. λ still rises by about 15% within the tail, "
        "after a rise from zero before it.",
    ),
    "The tail's rate does not depend on L": (
        APPROXIMATION,
        "The paper says that it is so roughly. 1000 λ falls from 0.90 ± 0.02 at L = 250 to "
        "0.73 ± 0.03 at L = 2000, and shows no further change within errors. That is why ⟨τ⟩ grows "
        "faster in ln L than P(τ) shifts.",
    ),
    "A young front is a Gaussian's": (
        APPROXIMATION,
        "The formula starts from a point, but a flock has σ² ≈ 110 by t = 25. Averaging over "
        "flocks makes our front shallower still. The paper too finds that its runs never show this "
        "regime quantitatively.",
    ),
    "⟨τ⟩ diverges at small β": (
        UNSETTLED,
        "At its ρ₀ = 3, ⟨τ⟩ falls with β until the flock dissolves into the gas, at β = 1.7. "
        "It falls at ρ₀ = 10 too. Without the figure we cannot tell how far its scan went. "
        "With one threshold for all runs it rises steeply, which may be the paper's reading.",
    ),
    "At ρ₀ = 10, ⟨τ⟩ rises at small β": (
        READING,
        "This row tries whether the paper's divergence needs a denser ring. It does not appear "
        "there either, down to a flock with |m̃| ≈ 0.2.",
    ),
    "⟨τ⟩ diverges at small D": (
        UNSETTLED,
        "It gives the asters as the cause. At its ρ₀ = 3, ⟨τ⟩ falls slightly and a lower D leads "
        "to the gas, with an aster fraction of 0.05 at D = 0.3. At ρ₀ = 10 it does rise. "
        "It also rises with one threshold for all runs, which may be the paper's reading.",
    ),
    "At D = 2, δm = 6 is slightly above δm*": (
        READING,
        "The starting state is given only as a sketch, and δm* depends on it: our four readings "
        "give 6.5 to 7.5, so none is the paper's.",
    ),
    "N_f follows the collision equation": (
        APPROXIMATION,
        "It is a scaling argument, in which every flock meets a neighbour after the time ℓ/v. "
        "But neighbours that move the same way do not close in, so more flocks are left.",
    ),
    "The tails decay with the lattice's μ_d": (
        APPROXIMATION,
        "Up to ε = 0.7, μ is within 1% of μ_d. At ε = 0.9 the tail is so thin that particles "
        "leaking from the core add to it: μ is 8% low at β = 4, and 2% at β = 6, where fewer leak.",
    ),
    "That constant is slightly different from 1": (
        UNSETTLED,
        "The exact recursion gives the limit v/ω₀. The ratio is still 1.37 at M = 20 and falls "
        "only as 1/M, which in a simulation looks like a constant above 1.",
    ),
}
