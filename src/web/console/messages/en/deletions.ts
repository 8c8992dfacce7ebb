import { RetentionGround } from "../../../../../gen/consentd/v1/deletion_pb.ts";

export const deletions = {
  lead: "Organizations that lost access to data that they had received must delete it, or state a ground for keeping it. An answer is the organization's own word, and nobody has checked it.",
  toSee: "see deletions",
  byOrganization: "Deletions by organization",
  all: "All organizations",
  organization: "Organization",
  due: "Due",
  data: "Data to delete",
  answer: "Answer",
  none: "No organization has had to delete anything.",
  noneHere: "There are none.",
  byController: "Recorded by the controller",
  states: {
    overdue: "Overdue",
    owed: "Not answered",
    confirmed: "Says it is deleted",
    declined: "Says it keeps it",
  },
  grounds: {
    [RetentionGround.LEGAL_OBLIGATION]: "Legal obligation",
    [RetentionGround.PUBLIC_TASK]: "Public task",
    [RetentionGround.CONTRACT]: "Contract",
    [RetentionGround.LEGAL_CLAIMS]: "Legal claims",
    [RetentionGround.ARCHIVING]: "Archives, research or statistics",
  },
};
