// Smoothing jobs for one fish.

import { Refusal, getJson, request, sleep } from "./api.js";
import { changed, state } from "./state.js";

const POLL_MS = 1000;
export const isUnderWay = (job) => job?.state === "queued" || job?.state === "running";

function note(fish, job) {
  state.jobs.set(fish, job);
  changed();
}

const fail = (fish, error) =>
  note(fish, { state: "failed", error: error instanceof Refusal ? error.message : "the service cannot be reached" });

export async function smooth(fish) {
  const id = `map-${Date.now().toString(36)}-${Math.random().toString(36).slice(2, 6)}`;
  let job = { id, state: "queued", progress: 0 };
  note(fish, job);
  try {
    job = await (await request("jobs", { method: "POST", body: { id, kind: "smooth", fish: [fish] } })).json();
    while (isUnderWay(job)) {
      note(fish, job);
      await sleep(POLL_MS);
      // A job outlives a restart of the service, so only the answer that it is unknown ends the wait.
      if (state.link.up)
        job = await getJson(`jobs/${id}`).catch((error) => (error.status === 404 ? Promise.reject(error) : job));
    }
    note(
      fish,
      job.state === "done" ? { ...job, paths: (await getJson(`jobs/${id}/files/paths.geojson`)).features } : job,
    );
  } catch (error) {
    fail(fish, error);
  }
}

export async function cancel(fish) {
  await request(`jobs/${state.jobs.get(fish).id}`, { method: "DELETE" }).catch(() => null); // the button stays if it fails
}

/** A plain link could not send the token. */
export async function download(fish, name) {
  try {
    const file = await (await request(`jobs/${state.jobs.get(fish).id}/files/${name}`)).blob();
    const link = Object.assign(document.createElement("a"), {
      href: URL.createObjectURL(file),
      download: `${fish}-${name}`,
    });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    note(fish, { ...state.jobs.get(fish), error: `${name} could not be fetched (${error.message})` });
  }
}
