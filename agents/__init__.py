"""Part of simnet: the node. Its SimPy process, and one file for each protocol.

This file imports nothing, so that `simnet --help` can list the protocols quickly.
"""

#: The built-in protocols: the name that a user gives, and where its class is.
#: Advice recommends the first one that suits, so add a new one at the end.
PROTOCOLS: dict[str, str] = {
    "balance": "agents.balance:Balance",
    "consensus": "agents.consensus:Consensus",
    "delta-push-sum": "agents.delta_push_sum:DeltaPushSum",
    "coded-push-sum": "agents.coded_push_sum:CodedPushSum",
    "real-balance": "agents.real_balance:RealBalance",
    "integer-balance": "agents.integer_balance:IntegerBalance",
    "push-sum": "agents.push_sum:PushSum",
    "running-sum": "agents.running_sum:RunningSum",
    "dithered": "agents.dithered:Dithered",
    "flood": "agents.flood:Flood",
}
