// Terms: restriction = restricción; opt-out = exclusión; block = bloqueo; lift = levantar.

import { RestrictionKind, RestrictionState } from "../../../../../gen/consentd/v1/restriction_pb.ts";
import type { restrictions as english } from "../en/restrictions.ts";

export const restrictions: typeof english = {
  title: "Restricciones",
  none: "Esta persona no tiene ninguna exclusión ni ningún bloqueo.",
  ended: (count) => `Restricciones terminadas (${count})`,
  kinds: {
    [RestrictionKind.OPT_OUT]: "Exclusión",
    [RestrictionKind.OBJECTION]: "Bloqueo: oposición aceptada",
    [RestrictionKind.DISPUTED]: "Bloqueo: datos impugnados",
    [RestrictionKind.DECEASED]: "Bloqueo: persona fallecida",
  },
  otherKind: "Bloqueo",
  states: {
    [RestrictionState.ACTIVE]: "Vigente",
    [RestrictionState.EXPIRED]: "Terminada",
    [RestrictionState.LIFTED]: "Levantada",
  },
  optOutEffect:
    "Suspende los consentimientos dados antes, y los posteriores que cubren a una organización nombrada solo por su tipo. No detiene a una organización que tiene una base legal.",
  blockEffect: "Suspende todos los consentimientos y todas las bases legales que cubre.",
  everyone: "Todos",
  except: "Excepto",
  allPurposes: "Todas, y también el suministro de datos",
  types: "Tipos de datos",
  allTypes: "Todos",
  lifted: "Levantada",
  place: {
    title: "Poner una restricción",
    kind: "Clase",
    blocksYouToo: "Si cubre a su propia organización, el personal tampoco puede leer esos datos.",
    exceptHint: "Opcional. La restricción no cubre a estas organizaciones.",
    lastDayHint: "Si se deja vacío, dura hasta que se levante.",
    endsTooEarly: "El último día no puede estar en el pasado.",
    submit: "Poner la restricción",
    done: "Se ha puesto la restricción.",
  },
  lift: {
    action: "Levantar",
    title: "Levantar esta restricción",
    effect:
      "Los consentimientos y las bases legales que solo esta restricción suspende volverán a dar acceso de inmediato.",
    reason: "Por qué se levanta",
    submit: "Levantar la restricción",
    done: "Se ha levantado la restricción.",
  },
  allowed: {
    title: "Quién puede leer todavía sus datos",
    nobody: "Ninguna organización puede leer sus datos.",
    nothing: "Estos destinatarios no pueden leer ninguno de sus datos.",
    byConsent: "Por consentimiento",
    byBasis: (basis, reference) => `Por una base legal, que solo un bloqueo suspende: ${basis} (${reference})`,
  },
  heldBack: {
    wholly: "Suspendido",
    partly: "Suspendido en parte",
    whollyNote: "Una restricción suspende este consentimiento, por lo que no da ningún acceso.",
    partlyNote: "Una restricción suspende parte de este consentimiento, por lo que da menos acceso del que indica.",
    recorded:
      "Una restricción suspende el consentimiento, en todo o en parte. Vea las restricciones en la página de la persona.",
  },
  afterNo: {
    title: "Su negativa no pone fin a todo el acceso",
    choice: "¿Quiere la persona que esto se detenga?",
    keep: "No: dejarlo como está",
    stopRefused: "Sí: detenerlo para las finalidades que rechazó",
    stopAll: "Sí: dejar de compartir todo con estos destinatarios",
    hint: "Detenerlo pone una exclusión, con la fecha de su negativa. Puede dejarla sin una ayuda que recibe, así que pregunte primero.",
    submit: "Confirmar",
    toStop: "detener este acceso",
    stoppedTitle: "Se ha puesto la exclusión",
  },
  explain: {
    title: "Restricciones que lo impiden",
    partly: "Una restricción retiene parte de los campos.",
    toSee: "ver las restricciones",
    liftOptOut:
      "Si la persona cambia de opinión, levante la exclusión en su página, o registre un nuevo consentimiento que nombre a esta organización.",
    liftBlock:
      "Ningún consentimiento ni base legal supera un bloqueo. Si su causa ha terminado, levántelo en la página de la persona.",
  },
};
