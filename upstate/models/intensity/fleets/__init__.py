"""`Intensity` for a fleet: a shared stream of outages, times what is each system's own.

While system i is up, an outage whose length lies in the band b, of the kind k, begins at the rate

    log λ_ib(t) = log λ_k(t) + log share_b + own_effect_ib + own_level_ik(t) + own_bursts_ik(t)

The first term has the level, the bursts and the seasons that all share. Covariates act on each
system by its own values. There is no relapse: as a factor on a bad system's rate, it runs away.

    own_effect ~ Gaussian: `spread_short` and `spread_long` for the two kinds, whose correlation is
                 `alike`, and a random walk over the bands of a kind, with steps of `spread_length`
    own_level  ~ Ornstein–Uhlenbeck, with standard deviation `own_swing` · unrest_i
    own_bursts ~ independent from step to step, with standard deviation `own_burst` · unrest_i
    unrest     ~ LogNormal, so that one restless system does not make the others seem so

A system with regular stops has a timetable of its own.
"""
