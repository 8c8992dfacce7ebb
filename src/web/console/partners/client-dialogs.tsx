import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Client } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { isUnconfirmed } from "../../common/writes.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { Cancel, type Closable, Dialog, ShownOnce } from "../ui/dialog.tsx";
import { Check, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";

export interface ClientDialogProps extends Closable {
  client: Client;
}

/** The server gives a secret once, so a call whose reply is lost cannot be retried, and `advice` says what to do. */
export async function awaitSecret(reply: Promise<{ clientSecret: string }>, advice: string): Promise<string> {
  try {
    return (await reply).clientSecret;
  } catch (error) {
    throw isUnconfirmed(error) ? new InputError("", advice) : error;
  }
}

export function Secret({ id, secret, onClose }: Closable & { id: string; secret: string }): JSX.Element {
  const words = useWords().partners.secret;
  return (
    <>
      <p>{words.passOn(id)}</p>
      <ShownOnce label={words.label} value={secret} onClose={onClose} />
    </>
  );
}

export function RotateDialog({ client, onClose }: ClientDialogProps): JSX.Element {
  const words = useWords().partners.secret;
  const isOwn = useDesk().staff.clientId === client.id;
  const [secret, setSecret] = useState("");
  // No request id: a repeated reply would have no secret in it, and rotating twice does no harm.
  async function rotate({ text }: Entered): Promise<void> {
    const request = {
      id: client.id,
      gracePeriod: { seconds: BigInt(text("grace_period")) },
      revokeTokens: !!text("revoke_tokens"),
    };
    if (request.revokeTokens && request.gracePeriod.seconds > 0n) {
      throw new InputError("grace_period", words.mustBeAtOnce);
    }
    setSecret(await awaitSecret(adminApi.rotateClientSecret(request), words.unconfirmed));
  }
  return (
    <Dialog title={words.title(client.displayName)} onClose={onClose}>
      {secret ? (
        <Secret id={client.id} secret={secret} onClose={onClose} />
      ) : (
        <Form submit={words.rotate} shownOnce onSubmit={rotate} aside={<Cancel onClose={onClose} />}>
          <Select
            name="grace_period"
            label={words.grace}
            choices={[
              ["0", words.atOnce],
              ["3600", words.inHour],
              ["86400", words.inDay],
              ["604800", words.inWeek],
            ]}
          />
          {isOwn ? <p class="muted">{words.own}</p> : <Check name="revoke_tokens" label={words.leaked} />}
        </Form>
      )}
    </Dialog>
  );
}

export function SwitchDialog({ client: { id, etag, disabled, displayName }, onClose }: ClientDialogProps): JSX.Element {
  const { staff } = useDesk();
  const { enable, disable } = useWords().partners;
  const words = disabled ? enable : disable;
  async function change({ requestId, announce }: Entered): Promise<void> {
    await adminApi.updateClient({
      client: { id, etag, disabled: !disabled },
      updateMask: { paths: ["disabled"] },
      requestId,
    });
    announce(words.done(displayName));
    onClose();
  }
  return (
    <Dialog title={words.title(displayName)} onClose={onClose}>
      <Form submit={words.action} danger={!disabled} onSubmit={change} aside={<Cancel onClose={onClose} />}>
        <p>{words.effect}</p>
        {id === staff.clientId && <p class="notice warning">{disable.own}</p>}
      </Form>
    </Dialog>
  );
}
