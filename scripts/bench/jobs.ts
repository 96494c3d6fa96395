import { AS_JOBS } from "./as_jobs.ts";
import { CHECK_JOBS } from "./check_jobs.ts";
import { CONTROL_JOBS } from "./control_jobs.ts";
import { ENCRYPTED_JOBS } from "./encrypted_jobs.ts";
import { FAULT_JOBS } from "./fault_jobs.ts";
import type { Job } from "./job.ts";
import { LATENCY_JOBS } from "./latency_jobs.ts";
import { SCALE_JOBS } from "./scale_jobs.ts";
import { SHM_JOBS } from "./shm_jobs.ts";
import { THROUGHPUT_JOBS } from "./throughput_jobs.ts";
import { TUNNEL_JOBS } from "./tunnel_jobs.ts";

export const JOBS: Job[] = [
  ...THROUGHPUT_JOBS,
  ...LATENCY_JOBS,
  ...ENCRYPTED_JOBS,
  ...CHECK_JOBS,
  ...SCALE_JOBS,
  ...TUNNEL_JOBS,
  ...SHM_JOBS,
  ...AS_JOBS,
  ...CONTROL_JOBS,
  ...FAULT_JOBS,
];
