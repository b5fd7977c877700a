"""The client's logic, written once as steps that the blocking and the async client both drive."""
