import type { ComponentChildren, JSX } from "preact";
import { useContext, useId, useLayoutEffect, useRef } from "preact/hooks";
import { useAction } from "../../common/load.ts";
import { ActingForName } from "../acting-for.ts";
import { useWords } from "../language.ts";
import { navigate } from "../navigation.tsx";
import { Problem } from "./page.tsx";

interface ConfirmProps {
  title: string;
  confirm: string;
  /** Undefined until what is to be confirmed is on show. */
  onConfirm: (() => Promise<void>) | undefined;
  onClose(): void;
  children: ComponentChildren;
}

/** A modal question. The browser keeps the focus inside it, and hands it back afterwards. */
export function Confirm({ title, confirm, onConfirm, onClose, children }: ConfirmProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const words = useWords();
  const actingFor = useContext(ActingForName);
  const action = useAction();
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    // The browser scrolls to the first button, which in a long dialog hides the question and whom it is for.
    if (element && element.scrollTop > 0) {
      const heading = element.querySelector("h2");
      heading?.setAttribute("tabindex", "-1");
      heading?.focus();
      element.scrollTop = 0;
    }
  }, []);
  function close(): void {
    dialog.current?.close();
    onClose();
  }
  function cancel(): void {
    // What has been sent cannot be cancelled, and its outcome must be seen. Escape closes the dialog regardless.
    if (action.busy) {
      dialog.current?.showModal();
      return;
    }
    close();
    // After a failure, the screen behind may not show what is so.
    if (action.error) navigate(location.pathname + location.search);
  }
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={({ currentTarget }) => currentTarget.isConnected && cancel()}>
      <div class="stack">
        <h2 id={id}>{title}</h2>
        {actingFor && <strong dir="auto">{words.care.actingFor(actingFor)}</strong>}
        {children}
        <Problem of={action} />
        <div class="actions">
          <button type="button" aria-disabled={action.busy} onClick={cancel}>
            {words.cancel}
          </button>
          <button
            type="button"
            class="primary"
            aria-disabled={action.busy || !onConfirm}
            onClick={() => onConfirm && action.run(() => onConfirm().then(close))}
          >
            {confirm}
          </button>
        </div>
      </div>
    </dialog>
  );
}
