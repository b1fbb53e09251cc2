-- Sags and interruptions, ranked by IEEE 1564 severity at each meter and in the fleet.
SELECT
  row_number() OVER (ORDER BY e.severity DESC, e.magnitude_pu, e.event_id) AS fleet_rank,
  row_number() OVER (
    PARTITION BY e.meter_id ORDER BY e.severity DESC, e.magnitude_pu, e.event_id
  ) AS meter_rank,
  e.meter_id, m.site, e.start_time, e.event_type, e.phases, e.magnitude_pu, e.duration_s,
  e.severity, e.itic_violation, e.semi_f47_violation, e.cause, e.event_id, e.incident_id,
  e.sag_type
FROM {events} e LEFT JOIN {meters} m USING (meter_id)
WHERE e.event_type IN ('sag', 'interruption') AND e.cause <> 'recorder_fault'
ORDER BY fleet_rank
