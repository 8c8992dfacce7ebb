import type { FastifyPluginAsync, FastifyReply } from "fastify";
import { webApps } from "./bundle.ts";
import { lazySite } from "./site.ts";

const policy = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, no string can ever become markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const pageHeaders = {
  "content-security-policy": policy.join("; "),
  "x-frame-options": "DENY",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex, nofollow",
  // The page holds nothing, but this asks that Back does not bring up what it showed before signing out.
  "cache-control": "no-store",
};

function chooseEncoding(accepted = ""): "br" | "gzip" | "identity" {
  const offers = accepted.split(",").filter((offer) => !/;\s*q=0(\.0*)?\s*$/.test(offer));
  const names = offers.map((offer) => offer.split(";")[0]?.trim());
  return (["br", "gzip"] as const).find((name) => names.includes(name)) ?? "identity";
}

/** `/portal`, `/console` and `/answer`. A page is the same for everyone: its script asks for all that it shows of them. */
export const webRoutes: FastifyPluginAsync<{ timeZone: string }> = async (app, { timeZone }) => {
  for (const name of webApps) {
    const site = lazySite(name, timeZone);
    const sendPage = async (_request: unknown, reply: FastifyReply): Promise<FastifyReply> => {
      const { page } = await site();
      return reply.headers(pageHeaders).type("text/html; charset=utf-8").send(page);
    };
    app.get(`/${name}`, sendPage);
    app.get(`/${name}/*`, sendPage);
    app.get<{ Params: { file: string } }>(`/${name}/assets/:file`, async ({ params, headers }, reply) => {
      const asset = (await site()).assets.find((candidate) => candidate.name === params.file);
      if (!asset) return reply.callNotFound();
      const encoding = chooseEncoding(headers["accept-encoding"]);
      if (encoding !== "identity") reply.header("content-encoding", encoding);
      return reply
        .headers({ "cache-control": "public, max-age=31536000, immutable", vary: "Accept-Encoding, Origin" })
        .type(asset.type)
        .send(asset.bodies[encoding]);
    });
  }
};
