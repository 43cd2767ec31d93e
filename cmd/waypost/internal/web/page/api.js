// Calls to the node. The token lasts as long as the tab, and is never a cookie.

const timeout = 60_000;

export const token = {
  get: () => sessionStorage.getItem("token"),
  // Drop the characters that a header cannot carry, such as a pasted newline.
  set: (text) => sessionStorage.setItem("token", text.replace(/[^!-~]/g, "")),
  clear: () => sessionStorage.removeItem("token"),
};

// Failure has one of the API's codes, or "lost" if no answer came.
export class Failure extends Error {
  constructor({ code, error, result }) {
    super(error);
    Object.assign(this, { code, result });
  }
}

const lost = () => new Failure({ code: "lost", error: "the node did not answer: check that it is running" });

async function request(route, query, signal, read) {
  try {
    const response = await fetch(`v1/${route}?${new URLSearchParams(query)}`, {
      headers: { Authorization: `Bearer ${token.get()}` },
      signal: AbortSignal.any([AbortSignal.timeout(timeout), ...(signal ? [signal] : [])]),
    });
    if (!response.ok) throw new Failure(await response.json());
    return await read(response);
  } catch (error) {
    throw error instanceof Failure ? error : lost();
  }
}

export const get = (route, query = {}, signal) => request(route, query, signal, (response) => response.json());

// list reads a stream, and hangs up once it has more than limit items.
export const list = (route, query, limit, signal) =>
  request(route, query, signal, async (response) => {
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    const items = [];
    for (let rest = ""; ;) {
      const { value, done } = await reader.read();
      if (done) throw lost();
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines.map((text) => JSON.parse(text))) {
        if (line.code === "ok") return { items, complete: Boolean(line.result?.complete) };
        if (line.code) throw new Failure(line);
        if (items.length === limit) {
          await reader.cancel();
          return { items, complete: true, more: true };
        }
        if (line.item) items.push(line.item);
      }
    }
  });
