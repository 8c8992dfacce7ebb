export const reports = {
  title: "Reports",
  lead: (zone: string) => `What happened in a period, or whose data a leaked secret exposed. Time zone: ${zone}.`,
  task: "make reports",
  report: "Report",
  kinds: { activity: "Activity", exposure: "Exposure", processing: "Record of processing" },
  make: "Make the report",
  making: "Making the report…",
  html: "Download to print",
  csv: "Download CSV",
  json: "Download JSON",
  people: "Download the people to notify",
  entries: "See the entries",
};
