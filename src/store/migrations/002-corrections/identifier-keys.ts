const invisible = String.raw`[\u00ad\u034f\u0600-\u0605\u061c\u06dd\u070f\u0890-\u0891\u08e2\u115f-\u1160\u17b4-\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U000110bd\U000110cd\U00013430-\U0001343f\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]`;
/** The spaces that NFKC leaves. */
const spaces = String.raw`[ \u1680\u2028\u2029]+`;

/** `normalizePart` in SQL. */
const normalized = (part: string): string =>
  `btrim(regexp_replace(normalize(regexp_replace(${part}, $$${invisible}$$, '', 'g'), nfkc), $$${spaces}$$, ' ', 'g'))`;

// Only adds: every key that is stored goes on leading to its subject, even if another has the same normal form.
export const identifierKeys = `
  insert into identifiers (key, subject_id)
  select system || '|' || value, subject_id
  from (
    select key, subject_id, ${normalized("split_part(key, '|', 1)")} as system,
      ${normalized("substr(key, strpos(key, '|') + 1)")} as value
    from identifiers where key ~ '[^!-~]') normal
  where length(system) between 1 and 256 and length(value) between 1 and 256 and strpos(system, '|') = 0
  order by key
  on conflict do nothing;

  insert into search_terms (term, subject_id)
  select 'i:' || value, subject_id
  from (select subject_id, ${normalized("substr(term, 3)")} as value from search_terms where term ~ '^i:.*[^!-~]') normal
  where length(value) <= 256
  on conflict do nothing;
`;
