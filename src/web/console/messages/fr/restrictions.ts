// Terms: restriction = restriction; opt-out = refus de partage; block = blocage; lift = lever.

import { RestrictionKind, RestrictionState } from "../../../../../gen/consentd/v1/restriction_pb.ts";
import type { restrictions as english } from "../en/restrictions.ts";

export const restrictions: typeof english = {
  title: "Restrictions",
  none: "Cette personne n’a ni refus de partage ni blocage.",
  ended: (count) => `Restrictions terminées (${count})`,
  kinds: {
    [RestrictionKind.OPT_OUT]: "Refus de partage",
    [RestrictionKind.OBJECTION]: "Blocage : opposition acceptée",
    [RestrictionKind.DISPUTED]: "Blocage : données contestées",
    [RestrictionKind.DECEASED]: "Blocage : personne décédée",
  },
  otherKind: "Blocage",
  states: {
    [RestrictionState.ACTIVE]: "En vigueur",
    [RestrictionState.EXPIRED]: "Terminée",
    [RestrictionState.LIFTED]: "Levée",
  },
  optOutEffect:
    "Il suspend les consentements donnés avant lui, et les suivants qui ne couvrent un organisme nommé que par son type. Il n’arrête pas un organisme qui a une base légale.",
  blockEffect: "Il suspend tous les consentements et toutes les bases légales qu’il couvre.",
  everyone: "Tout le monde",
  except: "Sauf",
  allPurposes: "Toutes, ainsi que la fourniture de données",
  types: "Types de données",
  allTypes: "Tous",
  lifted: "Levée",
  place: {
    title: "Poser une restriction",
    kind: "Nature",
    blocksYouToo: "S’il couvre votre propre organisme, les agents ne peuvent pas non plus lire ces données.",
    exceptHint: "Facultatif. La restriction ne couvre pas ces organismes.",
    lastDayHint: "Si ce champ est vide, elle vaut jusqu’à sa levée.",
    endsTooEarly: "Le dernier jour ne peut pas être dans le passé.",
    submit: "Poser la restriction",
    done: "La restriction est posée.",
  },
  lift: {
    action: "Lever",
    title: "Lever cette restriction",
    effect: "Les consentements et les bases légales que seule cette restriction suspend redonneront aussitôt accès.",
    reason: "Motif de la levée",
    submit: "Lever la restriction",
    done: "La restriction est levée.",
  },
  allowed: {
    title: "Qui peut encore lire ses données",
    nobody: "Aucun organisme ne peut lire ses données.",
    nothing: "Ces destinataires ne peuvent lire aucune de ses données.",
    byConsent: "Par consentement",
    byBasis: (basis, reference) => `Sur une base légale, que seul un blocage suspend : ${basis} (${reference})`,
  },
  heldBack: {
    wholly: "Suspendu",
    partly: "Suspendu en partie",
    whollyNote: "Une restriction suspend ce consentement, qui ne donne donc aucun accès.",
    partlyNote:
      "Une restriction suspend une partie de ce consentement, qui donne donc moins d’accès qu’il n’en indique.",
    recorded:
      "Une restriction suspend tout ou partie du consentement. Voyez les restrictions sur la page de la personne.",
  },
  afterNo: {
    title: "Son refus ne met pas fin à tout accès",
    choice: "La personne veut-elle que cela cesse ?",
    keep: "Non : ne rien changer",
    stopRefused: "Oui : arrêter pour les finalités refusées",
    stopAll: "Oui : arrêter tout partage avec ces destinataires",
    hint: "L’arrêt pose un refus de partage, à la date de son refus. Cela peut la priver d’une aide qu’elle reçoit : demandez-lui d’abord.",
    submit: "Confirmer",
    toStop: "mettre fin à cet accès",
    stoppedTitle: "Le refus de partage est posé",
  },
  explain: {
    title: "Restrictions qui l’empêchent",
    partly: "Une restriction retient une partie des champs.",
    toSee: "voir les restrictions",
    liftOptOut:
      "Si la personne change d’avis, levez le refus de partage sur sa page, ou enregistrez un nouveau consentement qui nomme cet organisme.",
    liftBlock:
      "Aucun consentement ni aucune base légale ne passe outre un blocage. Si sa cause a pris fin, levez-le sur la page de la personne.",
  },
};
