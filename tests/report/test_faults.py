"""The report's faults, from rows made by hand and without Spark."""

import re

import pandas as pd

from pqspark import Meter, tables
from pqspark.report.contents import Contents, Ticks
from pqspark.report.render import render
from pqspark.report.traces import event_traces
from pqspark.simulate.line_faults import LineFault
from pqspark.simulate.meter import SimulatedMeter
from pqspark.tables.faults import Fault, FaultSequence
from pqspark.times import DAY, Span
from tests.support.running import analyze


def in_micros(frame):
    times = frame.select_dtypes("datetimetz")
    return frame.assign(**{name: times[name].astype("int64") for name in times})


def page_with_faults():
    fault = LineFault(1.2, 0.1, "c")
    rows = analyze(SimulatedMeter(duration_s=3, nominal_voltage=7200.0, disturbances=[fault]))
    rows = {name: in_micros(frame) for name, frame in rows.items()}
    told = {"cause_reason": "<i>1.5 kA</i> on C.", "runner_up": "open_phase"}
    events = rows["events"].assign(list="fault", place=0, finding=None, **told)
    event_id, start = events.event_id[0], int(events.start_time[0])
    own = {"event_id": event_id, "meter_id": "meter", "current_a": 1500.0, "cycles": 6.1}
    place = {"distance_km": 1.8, "distance_low_km": 1.7, "distance_high_km": 1.94}
    faults = [
        Fault(**own, start_time=start, fault_type="cg", method="takagi", **place),
        Fault(**own, start_time=start + 600_000, fault_type="bc", reason="It is too uncertain."),
    ]
    times = {"meter_id": "meter", "start_time": start, "end_time": start}
    lost = {"load_lost_w": 2.1e6, "load_lost_pct": 100.0, "breaker_time_s": 0.05}
    sequences = [
        FaultSequence(
            **times, shots=2, dead_times_s=[0.5], outcome="lockout", event_ids=[event_id], **lost
        ),
        FaultSequence(**times | {"start_time": start - 1}, event_ids=["not listed"]),
    ]
    meter = Meter(meter_id="meter", nominal_voltage=7200.0, nominal_frequency=60)
    observed = Span(start - DAY, start + DAY)
    counts = {"events": 1, "sags": 1, "covered_s": 3, "first_data": start, "end_of_data": start + 1}
    levels = dict.fromkeys(("covered_s", "voltage_pu", "current_a", "thd_percent", "pst"), 1.0)
    contents = Contents(
        observed=observed,
        ticks=Ticks.over(observed, DAY),
        meters=rows["meter_health"].assign(**counts),
        detailed=["meter"],
        known={"meter": meter},
        findings=rows["findings"].assign(all_active=0),
        incidents=pd.DataFrame(),
        events=events.assign(runner_up_confidence=0.004),
        sequences=in_micros(tables.FAULT_SEQUENCES.to_arrow(sequences).to_pandas()).assign(
            latest=True
        ),
        faults=in_micros(tables.FAULTS.to_arrow(faults).to_pandas()),
        activity=pd.DataFrame(
            {"meter_id": ["meter"], "time": start, "cause": "fault", "events": 1}
        ),
        trends=pd.DataFrame({"meter_id": ["meter"], "channel": "va", "time": start, **levels}),
        itic=pd.DataFrame(),
        drawn=[event_id],
        traces=event_traces(rows["event_waveforms"], meter, 2700),
        transitions=rows["transitions"],
    )
    return render(contents)


def test_the_page_tells_a_faults_place_its_sequence_and_the_reason_for_its_cause():
    fleet, event = page_with_faults().split("<script>")[0].split('id="event-')
    protection = (
        "2 shots, locked out; dead for 500 ms; the breaker took 50 ms from its trip signal; "
        "100 % of the load (2,100 kW) was lost."
    )
    for view in fleet, event:
        assert re.search(r"C to earth.*1\.80 km \(1\.70 to 1\.94\)", view)
        assert protection in view
    assert "1 shot, its end is not known." in fleet
    assert re.search(r"B–C</td><td>not placed.*It is too uncertain", event)
    assert "&lt;i&gt;1.5 kA&lt;/i&gt;" in event
    assert "open phase or blown fuse (under 1 %)" in event
