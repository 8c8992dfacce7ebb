import { DelegationState } from "../../../../../gen/consentd/v1/delegation_pb.ts";
import type { delegations as english } from "../en/delegations.ts";

export const delegations: typeof english = {
  title: "Delegaciones",
  none: "Nadie puede actuar por esta persona, y ella no puede actuar por nadie.",
  delegate: "Quién actúa",
  subject: "Por quién",
  endedOn: "Terminada el",
  states: {
    [DelegationState.ACTIVE]: "En vigor",
    [DelegationState.EXPIRED]: "Vencida",
    [DelegationState.ENDED]: "Terminada",
    [DelegationState.SUSPENDED]: "Suspendida: revise las dos fechas de nacimiento",
  },
  add: {
    title: "Añadir un representante",
    submit: "Registrar la delegación",
    effect:
      "El representante puede responder solicitudes, retirar, renovar y oponerse al intercambio por esta persona. No puede leer ni borrar sus datos.",
    delegate: "Identificador del representante",
    delegateHint: "Como sistema|valor, o el identificador de su página. Debe estar inscrito y ser mayor de edad.",
    delegateName: "Nombre del representante",
    delegateNameHint: "Esta persona lo ve en el portal.",
    subjectName: "Nombre de esta persona",
    subjectNameHint: "El representante lo ve en el portal.",
    lastDayHint: "Opcional. La autoridad de un progenitor también termina con la mayoría de edad.",
    done: "Se registró la delegación.",
  },
  end: {
    action: "Terminar",
    title: "Terminar la delegación",
    effect: "El representante no podrá hacer nada más por esta persona. Los consentimientos que dio siguen en vigor.",
    reason: "Motivo",
    done: "La delegación ha terminado.",
  },
  comingOfAge: {
    lead: (days) =>
      `La autoridad de un progenitor termina para estos menores en ${days} días. Cada fecha mostrada cuenta como una lectura de su expediente.`,
    day: "Fecha de mayoría de edad",
    none: "Nadie cuya fecha de nacimiento usted pueda leer alcanza la mayoría de edad en ese plazo.",
    toSeeBirthDates: "ver las fechas de nacimiento",
  },
};
