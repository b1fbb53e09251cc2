-- Each meter's local week against the weekly harmonic limits of IEEE 519, on its worst phase.
WITH intervals AS (
  SELECT
    s.*,
    m.site, m.demand_a,
    trunc(date_from_unix_date(
      int(floor(unix_seconds(from_utc_timestamp(s.interval_start, m.timezone)) / 86400))
    ), 'WEEK') AS week,
    m.short_circuit_a / m.demand_a AS short_circuit_ratio,
    s.channel LIKE 'i%' AS is_current,
    -- Harmonics count against the rated voltage and the maximum demand, not the fundamental.
    if(s.channel LIKE 'i%', m.demand_a, try_divide(s.rms_avg, s.rms_avg_pu)) AS base,
    -- Between lines, with 1 % to spare for a phase voltage that was rounded up.
    0.99 * m.nominal_voltage / 1000 * if(length(s.channel) = 3, 1, sqrt(3)) AS channel_kv
  FROM {interval_stats} s JOIN {meters} m USING (meter_id)
  WHERE s.rms_avg_pu IS NOT NULL OR s.channel IN ('ia', 'ib', 'ic')
),
buses AS (
  SELECT
    *,
    coalesce(
      max(if(is_current, NULL, channel_kv)) OVER (PARTITION BY meter_id, week), channel_kv
    ) AS bus_kv,
    -- The percent of each order from 2 to 50; null where the sample rate does not reach it.
    transform(sequence(2, 50), h -> try_divide(100 * get(harmonics, h), base)) AS orders
  FROM intervals
),
tabled AS (
  SELECT
    *,
    -- One order, then the total.
    CASE
      WHEN bus_kv <= 1 THEN array(5, 8.0)
      WHEN bus_kv <= 69 THEN array(3, 5.0)
      WHEN bus_kv <= 161 THEN array(1.5, 2.5)
      WHEN bus_kv > 161 THEN array(1, 1.5)
    END AS voltage_limits,
    -- Orders below 11, 17, 23 and 35, those to 50, then the total.
    CASE
      WHEN short_circuit_ratio IS NULL OR bus_kv IS NULL THEN NULL
      WHEN bus_kv > 161 AND short_circuit_ratio < 25 THEN array(1, .5, .38, .15, .1, 1.5)
      WHEN bus_kv > 161 AND short_circuit_ratio < 50 THEN array(2, 1, .75, .3, .15, 2.5)
      WHEN bus_kv > 161 THEN array(3, 1.5, 1.15, .45, .22, 3.75)
      WHEN short_circuit_ratio < 20 THEN array(4, 2, 1.5, .6, .3, 5)
      WHEN short_circuit_ratio < 50 THEN array(7, 3.5, 2.5, 1, .5, 8)
      WHEN short_circuit_ratio < 100 THEN array(10, 4.5, 4, 1.5, .7, 12)
      WHEN short_circuit_ratio < 1000 THEN array(12, 5.5, 5, 2, 1, 15)
      ELSE array(15, 7, 6, 2.5, 1.4, 20)
    END AS current_limits,
    if(bus_kv > 69 AND bus_kv <= 161, 0.5, 1) AS current_factor
  FROM buses
),
rated AS (
  SELECT
    meter_id, site, week, channel, is_current, short_circuit_ratio, covered_s, interval_s,
    if(is_current, current_factor * current_limits[5], voltage_limits[1]) AS total_limit,
    if(flagged OR size(array_compact(orders)) = 0, NULL,
      sqrt(aggregate(array_compact(orders), 0d, (squares, one) -> squares + one * one))
    ) AS total,
    -- Each order against its own limit. Element i is order i + 2.
    if(flagged, NULL, transform(orders, (one, i) -> one / if(
      is_current,
      current_factor * if(i IN (0, 2, 4), 0.5, 1)
        * current_limits[int(i >= 9) + int(i >= 15) + int(i >= 21) + int(i >= 33)],
      voltage_limits[0]
    ))) AS ratios
  FROM tabled
),
phases AS (
  SELECT
    meter_id, site, week, channel, is_current, short_circuit_ratio,
    sum(covered_s) / (7 * 86400) AS coverage,
    bool_and(interval_s = 600) AS ten_minutes,
    double(min(total_limit)) AS total_limit,
    percentile_disc(0.95) WITHIN GROUP (ORDER BY total) AS total_95,
    percentile_disc(0.99) WITHIN GROUP (ORDER BY total) AS total_99,
    collect_list(ratios) AS ratios
  FROM rated
  GROUP BY ALL
),
orders AS (
  SELECT
    *,
    filter(sequence(2, 50), h ->
      20 * size(filter(ratios, r -> r[h - 2] > 1)) > size(filter(ratios, r -> r[h - 2] >= 0))
      OR is_current AND
      100 * size(filter(ratios, r -> r[h - 2] > 1.5)) > size(filter(ratios, r -> r[h - 2] >= 0))
    ) AS orders_over
  FROM phases
),
weeks AS (
  SELECT
    meter_id, site, week, short_circuit_ratio,
    coalesce(min(coverage) FILTER (WHERE total_limit IS NOT NULL), min(coverage)) AS coverage,
    bool_and(ten_minutes) AS ten_minutes,
    max(total_95) FILTER (WHERE NOT is_current) AS thd_95_percent,
    min(total_limit) FILTER (WHERE NOT is_current) AS thd_limit_percent,
    max(total_95) FILTER (WHERE is_current) AS tdd_95_percent,
    max(total_99) FILTER (WHERE is_current) AS tdd_99_percent,
    min(total_limit) FILTER (WHERE is_current) AS tdd_limit_percent,
    array_sort(array_distinct(flatten(collect_list(orders_over) FILTER (WHERE NOT is_current))))
      AS voltage_orders,
    array_sort(array_distinct(flatten(collect_list(orders_over) FILTER (WHERE is_current))))
      AS current_orders
  FROM orders
  GROUP BY meter_id, site, week, short_circuit_ratio
),
judged AS (
  SELECT *, array_compact(array(
    if(thd_95_percent > thd_limit_percent, 'thd', NULL),
    if(size(voltage_orders) > 0, 'voltage_harmonics', NULL),
    if(greatest(tdd_95_percent, tdd_99_percent / 1.5) > tdd_limit_percent, 'tdd', NULL),
    if(size(current_orders) > 0, 'current_harmonics', NULL)
  )) AS exceeded
  FROM weeks
)
SELECT
  meter_id, site, week,
  CASE
    WHEN coverage < 0.95 OR NOT ten_minutes THEN 'not_judged'
    WHEN size(exceeded) > 0 THEN 'fail'
    WHEN thd_95_percent <= thd_limit_percent OR tdd_95_percent <= tdd_limit_percent THEN 'pass'
    ELSE 'not_judged'
  END AS verdict,
  exceeded, coverage, thd_95_percent, thd_limit_percent, voltage_orders, short_circuit_ratio,
  tdd_95_percent, tdd_99_percent, tdd_limit_percent, current_orders
FROM judged
