-- Meters that are not healthy, the greatest risk first, each with its gravest active finding.
WITH gravest AS (
  SELECT *, row_number() OVER (PARTITION BY meter_id ORDER BY risk DESC, finding_id) AS place
  FROM {findings}
  WHERE status = 'active'
)
SELECT
  h.meter_id, m.site, m.feeder, h.status, h.risk, f.finding, f.phase, f.severity, f.trend,
  f.last_seen, f.inspect, h.reasons, h.last_data, f.finding_id
FROM {meter_health} h
LEFT JOIN {meters} m ON m.meter_id = h.meter_id
LEFT JOIN gravest f ON f.meter_id = h.meter_id AND f.place = 1
WHERE h.status <> 'healthy'
ORDER BY h.risk DESC, h.meter_id
