import { type ComponentChildren, createContext, type JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../../common/load.ts";
import { isUnconfirmed, newRequestId } from "../../common/writes.ts";
import { useDesk } from "../desk.ts";
import { describeProblem, type Problem, toProblem } from "../problems.ts";
import { navigate, useHoldPage } from "../router.tsx";
import { type Tone, useWords } from "../words.ts";

/** What was entered. Controls are named by their path in the request, so that the server's errors find them. */
export interface Entered {
  text(name: string): string;
  list(name: string): string[];
  /** The same for each try, so that pressing again after a lost reply records nothing twice. */
  requestId: string;
  /** False once they have left the form. */
  isOnShow(): boolean;
  /** Goes on to another page, unless they have left this one meanwhile. */
  goTo(address: string): void;
  /** Says that it worked. If they have left meanwhile, the words must not pass for news of whoever is now on show. */
  announce(message: string, tone?: Tone): void;
}

/** The form's problem, with `field` set to the control that shows it. */
export const ProblemContext = createContext<Problem | undefined>(undefined);

/** The control whose path is the longest beginning of the one in an error. */
function findField(form: HTMLFormElement, path: string): HTMLElement | undefined {
  const fieldOf = (element: HTMLElement): string => element.dataset.field ?? "";
  return [...form.querySelectorAll<HTMLElement>("[data-field]")]
    .filter((element) => [".", "["].some((next) => `${path}.`.startsWith(fieldOf(element) + next)))
    .sort((a, b) => fieldOf(b).length - fieldOf(a).length)[0];
}

interface FormProps {
  submit: string;
  danger?: boolean;
  /** Its reply holds something that is shown once, so the page must be there to show it. */
  shownOnce?: boolean;
  class?: string;
  /** Beside the button. */
  aside?: ComponentChildren;
  onSubmit(entered: Entered): Promise<unknown>;
  children: ComponentChildren;
}

export function Form({
  submit,
  danger,
  shownOnce,
  aside,
  onSubmit,
  children,
  class: layout = "stack",
}: FormProps): JSX.Element {
  const element = useRef<HTMLFormElement>(null);
  const [requestId] = useState(newRequestId);
  const [problem, setProblem] = useState<Problem>();
  const { busy, run } = useAction();
  const { announce } = useDesk();
  const words = useWords();
  useHoldPage(busy && !!shownOnce);

  useEffect(() => {
    if (!problem?.field || !element.current) return;
    findField(element.current, problem.field)
      ?.querySelector<HTMLElement>(":is(input, select, textarea, button):enabled")
      ?.focus();
  }, [problem]);

  async function send(): Promise<void> {
    const form = element.current as HTMLFormElement;
    const data = new FormData(form);
    const list = (name: string): string[] => data.getAll(name).map(String);
    const entered: Entered = {
      list,
      text: (name) => list(name)[0]?.trim() ?? "",
      requestId,
      isOnShow: () => form.isConnected,
      goTo: (address) => form.isConnected && navigate(address),
      announce: (message, tone) => announce(form.isConnected ? message : words.ui.onPageLeft(message), tone),
    };
    setProblem(undefined);
    try {
      await onSubmit(entered);
    } catch (error) {
      const { field, message } = toProblem(words, error);
      const place = findField(form, field)?.dataset.field;
      const described = describeProblem(words, error);
      if (form.isConnected) setProblem(place ? { field: place, message } : { field: "", message: described });
      else if (isUnconfirmed(error)) announce(words.ui.onPageLeft(described), "danger");
      else announce(words.ui.failedOnPageLeft(submit, described), "danger");
    }
  }

  return (
    <form
      ref={element}
      class={layout}
      autocomplete="off"
      data-holds={busy || undefined}
      onSubmit={(event) => {
        event.preventDefault();
        run(send);
      }}
    >
      <ProblemContext.Provider value={problem}>{children}</ProblemContext.Provider>
      {problem && !problem.field && (
        <p class="notice danger" role="alert">
          {problem.message}
        </p>
      )}
      <div class="row">
        <button type="submit" class={danger ? "destructive" : "primary"} aria-disabled={busy}>
          {submit}
        </button>
        {/* What has been sent cannot be cancelled. */}
        <span class="aside" inert={busy}>
          {aside}
        </span>
      </div>
    </form>
  );
}
