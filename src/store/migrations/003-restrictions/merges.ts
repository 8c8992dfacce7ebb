export const merges = `
  -- Where a duplicate's id leads: always straight to the last survivor. The duplicate's own row is emptied and has an
  -- erase_time, so whatever does not look here finds nobody.
  create table merged_subjects (
    id uuid primary key references subjects,
    survivor_id uuid not null references subjects
  );
  create index merged_subjects_survivor on merged_subjects (survivor_id);

  -- The same for the ids of its consent records, which are derived from the subject's.
  create table merged_consent_records (
    id uuid primary key,
    survivor_id uuid not null
  );
  create index merged_consent_records_survivor on merged_consent_records (survivor_id);
`;
