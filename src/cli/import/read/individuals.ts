import type { MessageInitShape } from "@bufbuild/protobuf";
import { Gender, type IndividualSchema } from "../../../../gen/consentd/v1/individual_pb.ts";
import { dayMs, formatDay } from "../../../common/time.ts";
import { type Cells, choices, yesOrNo } from "./cells.ts";
import { identifierIn, idSpellings, type Kind, type Survey } from "./kind.ts";

export type IndividualRow = MessageInitShape<typeof IndividualSchema>;

const genders = choices(
  [Gender.FEMALE, "female,f,woman,w,girl,GENDER_FEMALE,femme,féminin,mujer,femenino,feminino,weiblich"],
  [Gender.MALE, "male,m,man,boy,GENDER_MALE,homme,masculin,hombre,masculino,männlich"],
  [Gender.OTHER, "other,o,x,non-binary,GENDER_OTHER,autre,otro,outro,divers"],
  [Gender.UNKNOWN, "unknown,u,not known,not stated,prefer not to say,GENDER_UNKNOWN,inconnu,desconocido,unbekannt"],
);

function birthDateIn(cells: Cells): string {
  const date = cells.date("birth_date");
  // Midnight at home is often the evening before in UTC.
  if (/T(?!00:00:00).*[Z+-]/.test(date)) cells.reject("birth_date", "has a time and a zone, so its day is in doubt");
  const day = date.slice(0, 10);
  // A spreadsheet takes a typed "28" for 2028, and other calendars have other years. Some zones are a day ahead.
  if (day && (day < "1800" || day > formatDay(Date.now() + dayMs, "UTC"))) {
    cells.reject("birth_date", "is in the future or before 1800; check its century and its calendar");
  }
  return day;
}

/** In Spanish and Portuguese, M beside H is a woman. */
function surveyGenders(): Survey {
  const initials = new Set<string>();
  return {
    see(cells) {
      const initial = /^([fhm])\.?$/i.exec(cells.text("gender"))?.[1];
      if (initial) initials.add(initial.toUpperCase());
    },
    doubt: () =>
      initials.has("H") && initials.has("M") && !initials.has("F")
        ? "the genders are H and M, so M may mean a woman; write them as male and female"
        : undefined,
  };
}

function emailIn(cells: Cells): string {
  const email = cells.text("email");
  if (email && !/^[^\s@]+@[^\s@]+$/.test(email)) cells.reject("email", "is not one email address");
  return email;
}

const unlessEmpty = <T extends object>(parts: T): T | undefined =>
  Object.values(parts).some(Boolean) ? parts : undefined;

export const individuals: Kind<IndividualRow> = {
  spellings: {
    ...idSpellings,
    given:
      "given name,given names,first name,first names,first,forename,forenames,fname,name given,prénom,prénoms,nombres,vorname",
    family: "family name,last name,last,surname,lname,name family,nom de famille,apellido,apellidos,sobrenome,nachname",
    name: "full name,name text,nom complet,nombre completo",
    birth_date: "date of birth,dob,born,birthday,date de naissance,fecha de nacimiento,data de nascimento,geburtsdatum",
    gender: "sex,sexe,sexo,género,geschlecht",
    phone:
      "phone number,phone no,telephone,telephone number,tel,mobile,mobile number,mobile no,mobile phone,cell,cell phone,contact number,teléfono,telefone,telefon",
    email: "email address,courriel,correo,correo electrónico",
    address: "street,street address,home address,address text,adresse,dirección,endereço",
    city: "town,village,city/town,town/city,address city,ville,ciudad,cidade,stadt",
    district: "county,address district",
    state: "province,address state",
    postal_code: "postcode,zip,zip code,address postal code,code postal",
    country: "country code,address country,pays,país",
    active: "",
  },
  required: [["id"]],
  multiline: ["address"],
  dateColumns: ["birth_date"],
  onePerSubject: true,
  needsEveryColumn: false,
  fields: [
    [/identifier/, "id"],
    [/given/, "given"],
    [/family/, "family"],
    [/name/, "name"],
    [/birth_date/, "birth_date"],
    [/telecom\[0/, "phone"],
    [/telecom/, "email"],
    [/city/, "city"],
    [/district/, "district"],
    [/state/, "state"],
    [/postal_code/, "postal_code"],
    [/country/, "country"],
    [/address/, "address"],
  ],
  survey: surveyGenders,
  parseSubject: (cells, idSystem) => identifierIn(cells, "id", idSystem),
  toMessage(cells, subject) {
    const bar = subject.indexOf("|");
    const address = unlessEmpty({
      text: cells.lines("address"),
      city: cells.text("city"),
      district: cells.text("district"),
      state: cells.text("state"),
      postalCode: cells.code("postal_code"),
      country: cells.text("country"),
    });
    return {
      identifier: [{ system: subject.slice(0, bar), value: subject.slice(bar + 1) }],
      active: cells.choice("active", yesOrNo),
      name: unlessEmpty({ given: cells.text("given"), family: cells.text("family"), text: cells.text("name") }),
      birthDate: birthDateIn(cells),
      gender: cells.choice("gender", genders),
      telecom: [
        { system: "phone", value: cells.code("phone") },
        { system: "email", value: emailIn(cells) },
      ].filter(({ value }) => value),
      address: address ? [address] : [],
    };
  },
};
