"""The forecaster of fleets, which `Intensity` does not take.

Outages are of two kinds, short and long. While system i is up, one of kind k begins at the rate

    λ_ik(t) = shared_k(t) · own_ik(t) · season_k(t)

in calendar time, and lasts for a time drawn from that kind's repairs.
Where a kind comes at regular intervals, as refuelling does, the wait for it follows those instead.
"""
