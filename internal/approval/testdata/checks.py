"""Applies aaep-conformance's own checks to a recorded exchange.

Its runner starts every session by sending user input, which this producer does
not take. Standard input is {"events": [...], "replies": [...]}.
"""

import json
import sys

from aaep_conformance.checks import confirmation, envelope, lifecycle, safety, tools

OF_EVENT = [
    envelope.check_envelope_required_fields,
    envelope.check_event_id_format,
    envelope.check_session_id_format,
    envelope.check_timestamp_format,
    envelope.check_producer_field,
]
OF_SESSION = [
    lifecycle.check_session_started_present,
    lifecycle.check_session_terminates,
    lifecycle.check_terminal_event_types,
    lifecycle.check_lifecycle_ordering,
    tools.check_tool_invoked_before_completed,
    tools.check_tool_call_id_pairing,
    tools.check_tool_status_enum,
    tools.check_tool_name_consistency,
    confirmation.check_reply_token_format,
    confirmation.check_confirmation_has_required_fields,
    confirmation.check_default_decision_enum,
    confirmation.check_timeout_seconds_valid,
    safety.check_irreversible_high_risk_rule,
    safety.check_critical_urgency_on_errored,
    safety.check_critical_urgency_on_confirmation,
    safety.check_no_secrets_in_args_summary,
]

exchange: dict[str, list[dict[str, object]]] = json.load(sys.stdin)
events, replies = exchange["events"], exchange["replies"]
sessions: set[str] = {str(event["session_id"]) for event in events}

results = [check(event) for check in OF_EVENT for event in events]
results += [check(events, session_id=s) for check in OF_SESSION for s in sessions]
results += [confirmation.check_blocking_contract(events, replies, session_id=s) for s in sessions]

failures = [result for result in results if not result.passed]
for failure in failures:
    print(failure.test_id, failure.description, failure.message)
print(f"{len(events)} events, {len(sessions)} sessions: {len(results) - len(failures)} passed, {len(failures)} failed")
sys.exit(1 if failures or not results else 0)
