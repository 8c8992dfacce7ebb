import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const hasProc = existsSync("/proc/self/stat");
/** /proc counts in hundredths of a second, whatever the kernel's own tick is. */
const tickMicros = 10_000;

/** The CPU time of some processes and of their children that have ended. NaN where there is no /proc. */
export function cpuMicros(...pids: number[]): number {
  if (!hasProc) return NaN;
  let ticks = 0;
  for (const pid of pids) {
    try {
      const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
      const afterName = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      for (const time of afterName.slice(11, 15)) ticks += Number(time);
    } catch {} // It has ended, and its time is now its parent's.
  }
  return ticks * tickMicros;
}

export function ownCpuMicros(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Returns what tells the share of this machine's CPU time, from now on, that its host gave to others. */
export function watchStolenTime(): () => number {
  if (!hasProc) return () => NaN;
  function read(): { all: number; stolen: number } {
    const ticks = readFileSync("/proc/stat", "utf8").split(/\s+/, 9).slice(1).map(Number);
    return { all: ticks.reduce((a, b) => a + b), stolen: ticks[7] ?? NaN };
  }
  const before = read();
  return () => {
    const now = read();
    return (now.stolen - before.stolen) / (now.all - before.all);
  };
}

/** Resident memory. Where there is no /proc, the peak is only the present. */
export function memoryOf(pid: number): { nowMb: number; peakMb: number } {
  if (!hasProc) {
    const nowMb = Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)])) / 1024;
    return { nowMb, peakMb: nowMb };
  }
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const mb = (name: string): number => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)?.[1]) / 1024;
  return { nowMb: mb("VmRSS"), peakMb: mb("VmHWM") };
}
