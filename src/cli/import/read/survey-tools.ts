import { fold } from "./table.ts";

// A tool's headings are matched as written: `_id` is Kobo's, and `id` is ours.

const anyOf = (patterns: string): RegExp => new RegExp(`^(?:${patterns.trim().split(/\s+/).join("|")})$`);

interface Tool {
  /** Headings that nobody else writes. One of them shows that the file is this tool's export. */
  marks: RegExp;
  /** Headings that are the tool's only in its own export. */
  others?: RegExp;
}

/** What an XLSForm records of the interview and the device. `phonenumber` is the interviewer's. */
const formMetadata = "start end starttime endtime username phonenumber audit audit_URL instanceName";

const tools: Tool[] = [
  // Kobo, and Ona before it.
  {
    marks: anyOf(`_id _uuid _status _index _notes _tags _submission_time _submitted_by _validation_status(?:\\..+)?
      _+version_*\\d* _parent_index _parent_table_name _submission_.+ _xform_id(?:_string)? _attachments _geolocation
      _bamboo_dataset_id _duration _date_modified _edited _total_media _media_count _media_all_received formhub/uuid`),
    others: anyOf(`${formMetadata} _.+_(?:latitude|longitude|altitude|precision)`),
  },
  // ODK Central and Briefcase, and what every XLSForm tool has from them.
  {
    marks: anyOf(`KEY PARENT_KEY SET-OF-.+ SubmissionDate SubmitterID SubmitterName AttachmentsPresent today
      AttachmentsExpected ReviewState DeviceID FormVersion isValidated instanceID deviceid subscriberid simserial
      meta[-/:.](?:instanceID|instanceName|deprecatedID|rootUuid|audit|entity.*) __id __system[./].+
      __(?:createdAt|creatorId|creatorName|updates|updatedAt)`),
    others: anyOf(`${formMetadata} Edits`),
  },
  // SurveyCTO.
  {
    marks: anyOf("formdef_version formdef_id devicephonenum simid review_(?:status|quality|comments|corrections)"),
    others: anyOf(`${formMetadata} CompletionDate duration caseid device_info text_audit`),
  },
  // CommCare.
  {
    marks: anyOf(`formid form_link hq_user completed_time started_time form\\.meta\\..+ form\\.case\\.@.+ form\\.@.+
      info\\.(?:formid|caseid|completed_time|started_time|received_on|username) caseid`),
    others: anyOf(`number username received_on userID app_id build_id case_link case_type owner_id owner_name
      opened_date opened_by_username last_modified_date last_modified_by_user_username`),
  },
];

export const isToolHeading = (heading: string): boolean => tools.some(({ marks }) => marks.test(heading));

/** ODK Central's `Status` is told from a consent's by its neighbours. */
function isCentralStatus(headings: string[], i: number): boolean {
  return headings[i] === "Status" && (headings[i - 1] === "AttachmentsExpected" || headings[i + 1] === "ReviewState");
}

/** Programs that tidy headings take the underscore off Kobo's `_id`, and off its neighbours. */
function isTidiedKoboId(headings: string[], i: number): boolean {
  return (
    headings
      .slice(i, i + 3)
      .map(fold)
      .join() === "id,uuid,submissiontime"
  );
}

/** The places of the columns that a survey tool added. Empty if the file is not such a tool's export. */
export function findToolColumns(headings: string[]): number[] {
  const makers = tools.filter(({ marks }) => headings.some((heading) => marks.test(heading)));
  return [...headings.entries()]
    .filter(
      ([i, heading]) =>
        isCentralStatus(headings, i) ||
        isTidiedKoboId(headings, i) ||
        makers.some(({ marks, others }) => marks.test(heading) || others?.test(heading)),
    )
    .map(([i]) => i);
}

/** The tools' columns that hold a reviewer's verdict on a submission, or say that it could not be read. */
export const reviewHeading = anyOf(`_validation_status(?:\\.(?:uid|label))? _submission__validation_status ReviewState
  Status review_status review_quality isValidated __system[./](?:reviewState|status)`);

/** Approved, or not reviewed. */
export const passesReview = (verdict: string): boolean =>
  /^(?:|(?:validationstatus)?approved|received|edited|none|good|okay|true)$/.test(fold(verdict));

/** Words in a group's name that do not make its questions somebody else's, as `spouse` or `withdrawal` would. */
const neutralWord = anyOf(`form data group grp g section sec part page main general basic details info information
  personal person individual respondent beneficiary participant registrant demographics? identification identity
  consent informed \\d* [a-z]`);
/** Under these, "name" and "id" may be of the contact or the place. */
const addressGroup = /^(?:contacts?|address|location)$/;
const addressColumns = ["phone", "email", "address", "city", "district", "postal_code", "country"];

/** `group/question` in Kobo, `group-question` in ODK and SurveyCTO, and `form.group.question` in CommCare. */
export function splitGroups(heading: string, isExport: boolean): { groups: string[]; question: string } {
  const groups = heading.split(isExport ? /[-/:.|]/ : /\/|(?<=^form\.\S*|^form)\./).map((part) => part.trim());
  return { question: groups.pop() as string, groups };
}

/** Whether a question means the same inside these groups as it does alone. */
export function keepsMeaning(groups: string[], question: string, column: string): boolean {
  // `consent/id` and `form-id` may number the form.
  if (fold(question) === "id" && /^(?:consent|form|group)$/i.test(groups.at(-1) ?? "")) return false;
  const isNeutral = (word: string): boolean =>
    neutralWord.test(word) || (addressGroup.test(word) && addressColumns.includes(column));
  // Kobo names a group at random, as in `group_ab1cd23`.
  const wordsIn = (group: string): string[] => group.toLowerCase().split(/[\s_\d]+/);
  return groups.every((group) => /^group_[a-z]{2}\d[a-z]{2}\d\d$/.test(group) || wordsIn(group).every(isNeutral));
}
