-- Each kind of finding that has been reviewed, and the share that was confirmed or repaired.
WITH latest AS (
  SELECT max(finding) AS finding, max_by(verdict, reviewed_at) AS verdict
  FROM {reviews}
  WHERE kind = 'finding'
  GROUP BY subject_id
)
SELECT
  finding,
  count(*) AS reviewed,
  count_if(verdict = 'confirmed') AS confirmed,
  count_if(verdict = 'repaired') AS repaired,
  count_if(verdict = 'dismissed') AS dismissed,
  count_if(verdict <> 'dismissed') / count(*) AS confirmed_share
FROM latest
GROUP BY finding
ORDER BY finding
