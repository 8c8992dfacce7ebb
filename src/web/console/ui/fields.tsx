import type { ComponentChildren, JSX } from "preact";
import { useContext, useId, useState } from "preact/hooks";
import type { Choice } from "../names.ts";
import { useWords } from "../words.ts";
import { ProblemContext } from "./form.tsx";

interface FieldProps {
  name: string;
  label: string;
  hint?: string;
}

interface ControlProps extends FieldProps {
  initial?: string;
  required?: boolean;
}

/** A field's hint and error, and the attributes that tie a control to them. */
function useNotes({ name, hint }: FieldProps) {
  const id = useId();
  const problem = useContext(ProblemContext);
  const error = problem?.field === name ? problem.message : undefined;
  const notes = (error || hint) && (
    <div id={`${id}-notes`} class="notes">
      {error && (
        <p class="error" role="alert">
          {error}
        </p>
      )}
      {hint && <p class="muted">{hint}</p>}
    </div>
  );
  const describedBy = notes ? `${id}-notes` : undefined;
  return { notes, control: { id, name, "aria-invalid": !!error, "aria-describedby": describedBy } };
}

type InputProps = ControlProps & { type?: "text" | "date" | "time" | "url" | "lines"; max?: string };

export function Input(props: InputProps): JSX.Element {
  const { type = "text", initial, required, max = "9999-12-31" } = props;
  // A browser takes a year typed as 26 for the year 26.
  const range = type === "date" ? { min: "1000-01-01", max } : {};
  const { notes, control } = useNotes(props);
  // Some browsers send what they spell-check to a server.
  const shared = { ...control, defaultValue: initial, required, spellcheck: false };
  return (
    <div class="field" data-field={props.name}>
      <label for={control.id}>{props.label}</label>
      {type === "lines" ? <textarea {...shared} rows={2} /> : <input {...shared} {...range} type={type as "text"} />}
      {notes}
    </div>
  );
}

type SelectProps = ControlProps & { choices: Choice[]; none?: string; onChange?(value: string): void };

export function Select(props: SelectProps): JSX.Element {
  const { none, initial, required, onChange } = props;
  const { notes, control } = useNotes(props);
  const choices: Choice[] = none === undefined ? [...props.choices] : [["", none], ...props.choices];
  // An address may name something newer than the page's directory.
  if (initial && !choices.some(([value]) => value === initial)) choices.push([initial, initial]);
  const [chosen, setChosen] = useState(initial ?? choices[0]?.[0]);
  function choose(value: string): void {
    setChosen(value);
    onChange?.(value);
  }
  return (
    <div class="field" data-field={props.name}>
      <label for={control.id}>{props.label}</label>
      <select {...control} required={required} value={chosen} onChange={(event) => choose(event.currentTarget.value)}>
        {choices.map(([value, label]) => (
          <option key={value} value={value}>
            {label}
          </option>
        ))}
      </select>
      {notes}
    </div>
  );
}

export function Group(props: FieldProps & { class?: string; children: ComponentChildren }): JSX.Element {
  const { notes, control } = useNotes(props);
  return (
    <fieldset class={props.class} data-field={props.name} aria-describedby={control["aria-describedby"]}>
      <legend>{props.label}</legend>
      <div class="stack">
        {notes}
        {props.children}
      </div>
    </fieldset>
  );
}

const longList = 16;

/** `included` are ticked for good, and are not sent. */
export function Checks(
  props: FieldProps & { choices: Choice[]; initial?: string[]; included?: string[] },
): JSX.Element {
  const { name, label, choices, included = [] } = props;
  const [ticked, setTicked] = useState(props.initial ?? []);
  const [filter, setFilter] = useState("");
  const { ui } = useWords();
  const isLong = choices.length > longList;
  const toggle = (value: string): void =>
    setTicked(ticked.includes(value) ? ticked.filter((other) => other !== value) : [...ticked, value]);
  return (
    <Group {...props} class="field">
      {isLong && (
        <input
          type="search"
          aria-label={ui.filterList(label)}
          placeholder={ui.filter}
          onInput={(event) => setFilter(event.currentTarget.value.toLowerCase())}
          onKeyDown={(event) => event.key === "Enter" && event.preventDefault()}
        />
      )}
      <div class={isLong ? "checks long" : "checks"}>
        {choices
          .filter(([value, words]) => ticked.includes(value) || words.toLowerCase().includes(filter))
          .map(([value, words]) => (
            <label key={value} class="check">
              <input
                type="checkbox"
                name={name}
                value={value}
                checked={ticked.includes(value) || included.includes(value)}
                disabled={included.includes(value)}
                onChange={() => toggle(value)}
              />
              {words}
            </label>
          ))}
      </div>
    </Group>
  );
}

export function Check({
  name,
  label,
  onChange,
}: Omit<FieldProps, "hint"> & { onChange?(checked: boolean): void }): JSX.Element {
  return (
    <label class="check">
      <input type="checkbox" name={name} onChange={(event) => onChange?.(event.currentTarget.checked)} />
      {label}
    </label>
  );
}
