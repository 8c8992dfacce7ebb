import type { holds as english } from "../en/holds.ts";

export const holds: typeof english = {
  title: "Suspensions de l’effacement",
  none: "Aucune suspension n’empêche d’effacer cette personne.",
  reference: "Référence de la suspension",
  referenceHint: "Par exemple, le numéro d’un audit ou d’une affaire judiciaire. La personne la verra.",
  placedOn: "Décidée le",
  lastDay: "Dernier jour de la suspension",
  notPast: "Choisissez aujourd’hui ou un jour à venir.",
  place: "Suspendre l’effacement",
  placeEffect:
    "Cette personne ne peut pas être effacée pendant la suspension. Elle peut toujours retirer un consentement et arrêter le partage.",
  submitPlace: "Enregistrer la suspension",
  placed: "La suspension est enregistrée.",
  release: "Lever",
  releaseEffect: "Cela n’efface pas la personne. Elle pourra être effacée quand il ne restera aucune suspension.",
  submitRelease: "Lever la suspension",
  released: "La suspension est levée.",
};
