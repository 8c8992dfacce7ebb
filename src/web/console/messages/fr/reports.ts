import type { reports as en } from "../en/reports.ts";

export const reports: typeof en = {
  title: "Rapports",
  lead: (zone) =>
    `Ce qui s’est passé sur une période, ou les personnes exposées par la fuite d’un secret. Fuseau horaire : ${zone}.`,
  task: "établir des rapports",
  report: "Rapport",
  kinds: { activity: "Activité", exposure: "Exposition", processing: "Registre des traitements" },
  make: "Établir le rapport",
  making: "Rapport en cours…",
  html: "Télécharger pour imprimer",
  csv: "Télécharger en CSV",
  json: "Télécharger en JSON",
  people: "Télécharger les personnes à prévenir",
  entries: "Voir les entrées",
};
