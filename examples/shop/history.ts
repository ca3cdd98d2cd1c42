import { All, type ArgumentsHost, Catch, Controller, HttpException, Req, Res, UseGuards } from "@nestjs/common";
import { BaseExceptionFilter } from "@nestjs/core";
import type { Response } from "express";
import { DataSource } from "typeorm";
import { VersioningError, type VersioningErrorCode } from "typeorm-versioned";
import { createHistoryViewer, type HistoryViewer } from "typeorm-versioned/viewer";
import { User } from "./entities";
import { type SignedIn, SignedInGuard } from "./sign-in";

@Controller("history")
@UseGuards(SignedInGuard)
export class HistoryController {
  private readonly viewer: HistoryViewer<SignedIn>;

  constructor(dataSource: DataSource) {
    this.viewer = createHistoryViewer({
      dataSource,
      title: "Shop history",
      writable: true,
      // A manager may see and restore everything. A clerk may look at orders.
      authorize: ({ user }: SignedIn, { action, entity }) =>
        user?.role === "manager" || (action === "view" && entity !== User),
    });
  }

  @All()
  handle(@Req() request: SignedIn, @Res() response: Response) {
    return this.viewer(request, response);
  }
}

const STATUSES: Partial<Record<VersioningErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_OPTION: 400,
  VERSION_NOT_FOUND: 404,
  CONFLICT: 409,
  DATA_LOSS: 409,
};

/** Answers the errors that a request can cause with their status. The others stay errors of the server. */
@Catch(VersioningError)
export class VersioningErrorFilter extends BaseExceptionFilter {
  override catch(error: VersioningError, host: ArgumentsHost): void {
    const { code, message } = error;
    const status = STATUSES[code];
    super.catch(status ? new HttpException({ code, message }, status) : error, host);
  }
}
