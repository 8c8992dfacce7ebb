import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useDesk } from "../desk.ts";
import { useHoldPage } from "../router.tsx";
import { useWords } from "../words.ts";

export interface Closable {
  onClose(): void;
}

/** Escape closes it, unless that would lose something marked `data-holds`: a reply that is awaited, or a secret. */
export function Dialog({
  title,
  onClose,
  children,
}: Closable & { title: string; children: ComponentChildren }): JSX.Element {
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  const { announce } = useDesk();
  const isHeld = (): boolean => !!element.current?.querySelector("[data-holds]");
  useLayoutEffect(() => {
    // The last success must not be taken for the outcome of this.
    announce("");
    const opener = document.activeElement as HTMLElement | null;
    element.current?.showModal();
    return () => {
      // Once the dialog has gone, since until then the rest of the page is inert.
      queueMicrotask(() => (opener?.isConnected ? opener : document.querySelector("h1"))?.focus());
    };
  }, []);
  return (
    <dialog
      ref={element}
      aria-labelledby={id}
      onCancel={(event) => isHeld() && event.preventDefault()}
      // Browsers do not let a page refuse a second Escape.
      onClose={() => (isHeld() ? element.current?.showModal() : onClose())}
    >
      <div class="stack">
        <h2 id={id}>{title}</h2>
        {children}
      </div>
    </dialog>
  );
}

export function Cancel({ onClose }: Closable): JSX.Element {
  return (
    <button type="button" onClick={onClose}>
      {useWords().cancel}
    </button>
  );
}

const focus = (element: HTMLElement | null): void => element?.focus();

/** Takes the focus, since it follows a form that has just gone. */
export function CloseButton({ onClose }: Closable): JSX.Element {
  return (
    <div>
      <button type="button" ref={focus} onClick={onClose}>
        {useWords().people.withdraw.close}
      </button>
    </div>
  );
}

/** A place for one dialog at a time. What it was opened on stays as it was read, whatever the page loads meanwhile. */
export function useDialog(): { dialog: ComponentChildren; open(dialog: JSX.Element): void; close(): void } {
  const [dialog, setDialog] = useState<JSX.Element>();
  return { dialog, open: setDialog, close: () => setDialog(undefined) };
}

/** A secret or a link that cannot be had again. */
export function ShownOnce({ label, value, onClose }: Closable & { label: string; value: string }): JSX.Element {
  const element = useRef<HTMLTextAreaElement>(null);
  const words = useWords().shownOnce;
  const [outcome, setOutcome] = useState("");
  useHoldPage(true);
  useLayoutEffect(() => element.current?.focus(), []);
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(value);
      setOutcome(words.copied);
    } catch {
      element.current?.focus();
      setOutcome(words.copyByHand);
    }
  }
  return (
    <>
      <textarea
        ref={element}
        class="secret"
        data-holds
        aria-label={label}
        readOnly
        rows={3}
        spellcheck={false}
        value={value}
        onFocus={(event) => event.currentTarget.select()}
      />
      <p class="notice warning">{words.warning}</p>
      <div class="row">
        <button type="button" class="primary" onClick={copy}>
          {words.copy}
        </button>
        <button type="button" onClick={onClose}>
          {words.done}
        </button>
        <span role="status">{outcome}</span>
      </div>
    </>
  );
}
